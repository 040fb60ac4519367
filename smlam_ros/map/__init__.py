"""What is known of the world: data and queries. Only `mapping` writes it."""
