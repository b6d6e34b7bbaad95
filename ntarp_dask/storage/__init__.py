"""Files, local or remote, that appear whole or not at all. Internal."""

from ntarp_dask.storage._archive import Archive, open_archive, write_archive
from ntarp_dask.storage._atomic import replacing, try_writing
from ntarp_dask.storage._connections import at_once, for_this_thread
from ntarp_dask.storage._extras import require
from ntarp_dask.storage._folder import Draft, Folder, Stage
from ntarp_dask.storage._listing import list_files
from ntarp_dask.storage._locate import locate, speaks
from ntarp_dask.storage._parts import holdings
from ntarp_dask.storage._paths import names_a_folder, real_name, real_path, with_slashes
from ntarp_dask.storage._stamps import Stamp
