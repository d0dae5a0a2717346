"""All that only the users of earlier releases need. A reader of today's code can skip this folder.

aliases.py and finder.py keep old module paths importing, and renaming.py keeps old names of attributes and keywords.
hooks.py and members.py are base classes that keep old methods on today's classes. chain_names.py and records.py read
old names of chains and old records of folders. The other files hold what today's code no longer has.

The rest of the package imports some of these files, so those import it only inside their functions.
"""

from normalize.released.aliases import MOVED, RENAMED
from normalize.released.finder import keep_released_names

__all__ = ["MOVED", "RENAMED", "keep_released_names"]
