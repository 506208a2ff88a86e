"""Which stage follows which, with Prefect or without."""
