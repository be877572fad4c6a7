"""Arithmetic on named quantities. A formula is data, and no part of one is ever run as code."""
