"""Compiling a generated function for this processor, and keeping the result on disk."""

import ctypes
import hashlib
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from rdforest.engine.jit.folder import cache_folder, digest, processor

_LOADING = threading.Lock()
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# What generated code may call in the C library. Some processors lack instructions for the last.
_C_FUNCTIONS = """fmod pow expm1 log log2 log10 log1p sin cos tan asin acos atan atan2 sinh cosh
tanh erf erfc hypot floor ceil sqrt"""


@cache
def compiled(source: str) -> int:
    """The address of the function in the source, which is as translate.py describes it."""
    name = f"loop_{digest(source.encode())}"
    path = cache_folder() / f"{name}.bin"
    code = _read(path) or _compile(source, name, path)
    with _LOADING:
        engine = _engine()
        if not engine.get_function_address(name):
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
        return int(engine.get_function_address(name))


def _read(path: Path) -> bytes:
    """Nothing unless the file is whole, since damaged machine code would crash."""
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(code := content[_CHECKSUM_BYTES:]).digest() == content[:_CHECKSUM_BYTES]:
            return code
    return b""


def _compile(source: str, name: str, path: Path) -> bytes:
    from rdforest.engine.jit.translate import translate

    machine = _machine()
    module = llvm.parse_assembly(translate(source, name, 8 if "+avx512f" in processor()[1] else 4))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=1)
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    code = bytes(machine.emit_object(module))
    # The cache only saves time, so a full disk or another process in the way does no harm.
    with suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        Path(folder, name).write_bytes(hashlib.sha256(code).digest() + code)
        Path(folder, name).replace(path)
    return code


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(*processor(), opt=2, jit=True)


@cache
def _engine() -> Any:
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    for name in _C_FUNCTIONS.split():
        if not llvm.address_of_symbol(name):
            llvm.add_symbol(name, ctypes.cast(library[name], ctypes.c_void_p).value)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
