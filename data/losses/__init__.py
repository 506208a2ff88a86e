"""Other models' loss tables: read in batches, sorted, joined into books, and kept in the store."""
