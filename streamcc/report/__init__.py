"""The review page: one HTML file in which a person checks clusters and decides pairs."""
