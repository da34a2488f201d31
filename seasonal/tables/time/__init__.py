"""From cells that name times to each row's period."""
