"""The simulated worlds and vehicles: a Cycab in a car park, and a rover in a hall. Private."""
