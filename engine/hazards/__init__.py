"""What can happen: frequencies, margins, copulas, loss tables, and the blocks of paths drawn from them."""
