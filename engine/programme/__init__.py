"""The regional flood insurance programme of Ermolieva et al. (2003)."""
