"""Local folders that pass for remote stores."""

from types import SimpleNamespace

from pyarrow import fs


class NoFolderEntries(fs.FileSystemHandler):
    """Like GCS, whose deep listing has only the objects. It can only be read."""

    def __init__(self, folder):
        self._disk = fs.SubTreeFileSystem(str(folder), fs.LocalFileSystem())

    def get_type_name(self):
        return "gcs"

    def normalize_path(self, path):
        return path

    def get_file_info(self, paths):
        return self._disk.get_file_info(paths)

    def get_file_info_selector(self, selector):
        entries = self._disk.get_file_info(selector)
        return [entry for entry in entries if entry.is_file or not selector.recursive]

    def open_input_file(self, path):
        return self._disk.open_input_file(path)

    def _refuse(self, *arguments):
        raise OSError("read-only")

    open_input_stream = open_input_file
    create_dir = delete_dir = delete_dir_contents = delete_root_dir_contents = _refuse
    delete_file = move = copy_file = open_output_stream = open_append_stream = _refuse


def as_google_store(folder, monkeypatch):
    """Makes gs://NAME stand for `folder`, whose name that is."""
    store = fs.PyFileSystem(NoFolderEntries(folder.parent))
    stand_in = SimpleNamespace(GcsFileSystem=lambda: store, LocalFileSystem=fs.LocalFileSystem)
    monkeypatch.setattr("sar_spark.filesystem.resolve.fs", stand_in)
    return f"gs://{folder.name}"
