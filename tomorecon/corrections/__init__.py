"""What stands between a scanner's views and ideal line integrals, and what is known of the object."""
