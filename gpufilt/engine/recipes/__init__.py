"""Recipes: several filters in a row, as data.

`steps` checks them before any survey is known, `binding` fits them to one volume as a `Chain`, and `job` hands that to
the pipeline of tiles, with the help of `layout`, `computing` and `settling`. `preview` gives single boxes of it.
"""

from gpufilt.engine.recipes.recipe import Recipe

__all__ = ["Recipe"]
