"""The reference network of the interworking draft, with Seam as its borders."""
