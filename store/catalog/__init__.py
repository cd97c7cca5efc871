"""What a lake holds: its entries, how they are published, and how they are selected."""
