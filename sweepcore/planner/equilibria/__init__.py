"""The [equilibria] table: equilibria and periodic orbits, and what outputs ask of them."""
