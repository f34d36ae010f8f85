"""Runs one statement in DuckDB with its Excel extension."""
import sys
from importlib.resources import files
from pathlib import Path

import duckdb

connection = duckdb.connect(config={"autoinstall_known_extensions": False})
connection.load_extension(str(next(Path(str(files("duckdb_extension_excel"))).rglob("*.duckdb_extension"))))
connection.execute(sys.argv[1])
