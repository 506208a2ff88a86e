"""Laws without simulation. Nothing here knows of contracts."""
