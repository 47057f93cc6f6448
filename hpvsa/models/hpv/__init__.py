"""The two-sex HPV transmission model of Saldaña and colleagues."""
