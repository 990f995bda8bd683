"""What is known of a compressed breast: its shape, and the tissues in it."""
