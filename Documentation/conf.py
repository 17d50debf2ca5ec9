# SPDX-License-Identifier: GPL-2.0
"""Sphinx settings. "make htmldocs" names a kernel source tree, for its kernel-doc."""
import os
import sys

kernel: str = os.environ["KERNEL_SOURCE"]
top: str = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
os.environ["srctree"] = top
sys.path.insert(0, os.path.join(kernel, "Documentation", "sphinx"))

project: str = "gokalloc"
extensions: list[str] = ["kerneldoc"]
kerneldoc_bin: str = os.path.join(kernel, "scripts", "kernel-doc")
kerneldoc_srctree: str = top
primary_domain: str = "c"
highlight_language: str = "none"
c_id_attributes: list[str] = ["__must_check", "__malloc"]
c_paren_attributes: list[str] = ["__alloc_size", "__realloc_size"]
html_show_copyright: bool = False
