"""What must be installed, checked before Spark can fail in its own way."""

import os
import re
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

from streamq.errors import StreamqError

_OLDEST_JAVA = 17
_GET_JAVA = "install one (on Debian, apt install default-jre-headless) or point JAVA_HOME at it"


def require_pyspark() -> None:
    for module in ("pyspark", "pyarrow", "pandas"):
        if find_spec(module) is None:
            raise StreamqError(f"Spark needs {module}: pip install 'streamq[spark]'")


def require_java() -> None:
    """Look for Java where Spark's own scripts do."""
    needed = f"Spark needs Java {_OLDEST_JAVA} or later"
    home = os.environ.get("JAVA_HOME")
    java = shutil.which(Path(home, "bin", "java") if home else "java")
    if java is None:
        place = f"JAVA_HOME ({home})" if home else "PATH"
        raise StreamqError(f"{needed}, and there is none in {place}: {_GET_JAVA}")
    answer = subprocess.run([java, "-version"], capture_output=True, text=True, errors="replace")
    if answer.returncode:
        raise StreamqError(f"{needed}, and {java} does not run: {_GET_JAVA}")
    version = re.search(r'version "(?:1\.)?(\d+)', answer.stderr)
    if version and int(version[1]) < _OLDEST_JAVA:
        raise StreamqError(f"{needed}, and {java} is Java {version[1]}: {_GET_JAVA}")
