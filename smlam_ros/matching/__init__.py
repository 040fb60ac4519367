"""Which of the things in the local map are which features of the map. It only reads the map."""
