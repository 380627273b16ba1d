"""Mutation data as sequencing centres and portals give it.

``formats`` tells an input by its content. ``maf``, ``copy_numbers`` and ``fusions`` each give
``Calls``; ``study`` gathers them from a folder or an archive (``folders``); and ``assembly`` makes
one table of them, with ``tumours`` to say who counts and ``panels`` to say what is unknown.
``portal``, ``oncoplot`` and ``bits`` turn exports into plain tables.
"""

from torch_skl.mhn.genomics.formats import read_samples

__all__ = ["read_samples"]
