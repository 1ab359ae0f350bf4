"""Asset prices and the income of stockholders: Czellar, Garcia and Le Grand (2022), section 5.2."""
