"""What every branch-and-bound search shares: its open nodes, its loop and its workers."""
