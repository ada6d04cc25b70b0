"""Receding-horizon control: the controller, and closed-loop simulation."""
