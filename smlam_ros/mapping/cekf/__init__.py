"""The compressed extended Kalman filter, for points and walls."""
