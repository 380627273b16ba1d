"""Mutation data as sequencing centres and portals give it.

``maf``, ``copy_numbers`` and ``fusions`` each give a ``Profile``; ``study`` gathers them from a
folder or an archive (``folders``); and ``assembly`` makes one table of them, with ``roster`` to say
who counts and ``panels`` to say what is unknown. ``portal``, ``oncoplot`` and ``bits`` turn exports
into plain tables.
"""
