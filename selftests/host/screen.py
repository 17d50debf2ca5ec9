# SPDX-License-Identifier: GPL-2.0
"""screen.py COLUMNS LINES COMMAND...: print its first screen, or fail if that does not fit."""
import fcntl
import os
import pty
import struct
import subprocess
import sys
import termios


def first_screen(columns: int, lines: int, command: list[str]) -> list[str]:
    master, slave = pty.openpty()
    fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("4H", lines, columns, 0, 0))
    with subprocess.Popen(command, stdin=slave, stdout=slave):
        os.close(slave)
        text = b""
        while b"q quit" not in text:
            text += os.read(master, 4096)
        os.write(master, b"q")
    return text.decode().split("\033[J")[1].splitlines()


def main() -> None:
    columns, lines = int(sys.argv[1]), int(sys.argv[2])
    screen = first_screen(columns, lines, sys.argv[3:])
    if len(screen) >= lines or max(map(len, screen)) > columns:
        sys.exit("it does not fit:\n" + "\n".join(screen))
    print("\n".join(screen))


main()
