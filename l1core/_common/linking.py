"""Compiles a kernel that another calls as a part of that one, and nothing more.

Left alone, Numba optimises every function and generates its machine code, and then does both again inside each
caller. For a driver of a hundred small functions, that doubles the wait. This is the only file that leans on Numba's
internals for speed, and the results are the same without it.
"""

import functools
from typing import Any

from llvmlite import ir
from numba.core import cgutils, codegen, compiler, imputils, typeconv, types
from numba.core.typing import templates
from numba.extending import models, register_model

LONGEST_INLINED = 12  # basic blocks. The time to optimise a function grows faster than its length


class Reference(types.Type):  # type: ignore[misc]
    """A named tuple, passed as one pointer and not as seven numbers for each of its arrays."""

    def __init__(self, whole: Any) -> None:
        self.whole = whole
        super().__init__(f"Reference({whole})")

    @property
    def key(self) -> Any:
        return self.whole

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return typeconv.Conversion.safe if other == self.whole else None


@register_model(Reference)
class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager[kind.whole].get_value_type().as_pointer())


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.whole[kind.whole.fields.index(name)] if name in kind.whole.fields else None


@imputils.lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _load_field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    index = kind.whole.fields.index(name)
    field = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    return imputils.impl_ret_borrowed(context, builder, kind.whole[index], field)


@imputils.lower_cast(types.containers.BaseNamedTuple, Reference)  # type: ignore[untyped-decorator]
def _take_address(context: Any, builder: Any, given: Any, wanted: Reference, whole: Any) -> Any:
    return cgutils.alloca_once_value(builder, whole)


def argument_type(given: Any) -> Any:
    """A constant must not get a version of the kernel to itself."""
    is_marked = hasattr(getattr(given, "instance_class", None), "_is_by_reference")
    return Reference(given) if is_marked else types.misc.unliteral(given)


class _Part(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Stays as it was lowered, unless it calls Python, for which it needs an address of its own."""

    is_deferred = True

    @property
    def codegen(self) -> Any:
        return _Delegate(self._codegen, set_env=lambda *_: None) if self.is_deferred else self._codegen

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            self.is_deferred &= not function.name.startswith("Py")
            if len(function.blocks) > LONGEST_INLINED and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
            for argument in function.args[2:] if function.blocks else ():
                target: Any = getattr(argument.type, "pointee", None)
                if _is_tuple_of_arrays(target):  # so that loops load its fields once
                    argument.add_attribute("noalias")
                    argument.attributes.dereferenceable = target.get_abi_size(self._codegen.target_data)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if not self.is_deferred:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if not self.is_deferred:
            super()._finalize_final_module()
            return
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


def _is_tuple_of_arrays(target: Any) -> bool:
    is_struct = isinstance(target, ir.LiteralStructType)
    return is_struct and all(isinstance(field, ir.LiteralStructType) for field in target.elements)


class _Delegate:
    def __init__(self, real: Any, **replaced: Any) -> None:
        vars(self).update(replaced, _real=real)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)


_signatures: dict[Any, Any] = {}


def _resolve(context: Any, flags: str, function: Any, given: Any, named: Any) -> Any:
    """Numba tries every overload of `+` or `max` afresh at each use."""
    if named or not isinstance(function, types.Function):
        return context.resolve_function_type(function, given, named)
    key = flags, function, tuple(given)
    if _signatures.get(key) is None:
        _signatures[key] = context.resolve_function_type(function, given, named)
    return _signatures[key]


class PartCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = _Part(state.targetctx.codegen(), function.__qualname__)
        resolve = functools.partial(_resolve, state.typingctx, state.flags.summary())
        state.typingctx = _Delegate(state.typingctx, resolve_function_type=resolve)
        return super().compile_extra(function)
