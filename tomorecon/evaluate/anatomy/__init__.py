"""A compressed breast of fat, gland and skin, with lesions."""

from tomorecon.evaluate.anatomy.breast import CompressedBreast, compressed_breast

__all__ = ["CompressedBreast", "compressed_breast"]
