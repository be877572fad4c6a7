"""How much is left to gain where no first-order certificate can be had."""
