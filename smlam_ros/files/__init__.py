"""Bags, map files, parameter files, results and pictures. Private."""
