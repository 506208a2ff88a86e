"""What is asked of paths: prices, exceedance curves, portfolios and queries."""
