"""A `Result`, its storage, and what is done with one: choosing, tables and plots."""
