"""create_environment.py ENV STAMP EXTRAS: install this checkout into a virtual environment, one run at a time."""

import compileall
import fcntl
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path


def main(folder: str, stamp: str, extras: str) -> None:
    stamps = [Path(f"{stamp}-{name}") for name in ("core", *extras.split(",")) if name]
    os.makedirs(folder, exist_ok=True)
    with open(Path(folder, "install.lock"), "w") as lock:
        with suppress(OSError):  # Some shared file systems have no locks.
            fcntl.flock(lock, fcntl.LOCK_EX)
        if all(path.exists() for path in stamps):
            return
        print(f"Installing kaldi-normalize and what it needs into {folder}; this happens once.", flush=True)
        if not Path(folder, "bin", "pip").exists():
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        root = Path(__file__).resolve().parents[1]
        target = str(root) + (f"[{extras}]" if extras else "")
        subprocess.run(
            [Path(folder, "bin", "python"), "-m", "pip", "install", "--quiet", "--editable", target], check=True
        )
        # pip leaves an editable install uncompiled, and where Python may not write bytecode every job would pay for it.
        compileall.compile_dir(root / "normalize", quiet=2)
        for path in stamps:
            path.touch()


if __name__ == "__main__":
    if len(sys.argv) != 4:
        print(f"Usage: {__doc__}\nIt has no options.")
        sys.exit(0 if sys.argv[1:] in (["-h"], ["--help"]) else 2)
    try:
        main(*sys.argv[1:])
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"error: cannot set up {sys.argv[1]}: {error}. KALDI_NORMALIZE_ENV chooses another place.")
    except KeyboardInterrupt:
        sys.exit(130)
