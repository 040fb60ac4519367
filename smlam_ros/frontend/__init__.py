"""The motion and the local map about the vehicle. It never reads the map."""
