"""All code that extends Numba, the compiler of the library's kernels.

The kernels work on small matrices and take microseconds. Plain Numba would spend most of that time
on passing arrays and on the remainders of short loops, so this package adds what it lacks.

Numba compiles a Python function in two steps. *Typing* infers a Numba type for every variable.
*Lowering* then emits LLVM's intermediate representation (IR), from which LLVM makes machine code.
An extension takes part in both steps, in one of these ways:

- An ``@intrinsic`` is a function that only compiled code can call. Its Python body runs during
  typing. It receives a typing context and the *types* of the arguments, and returns a signature,
  written ``result_type(*argument_types)``, with a function ``emit``. During lowering,
  ``emit(context, builder, signature, arguments)`` receives the arguments as IR *values*, and writes
  instructions with the `builder`. Callers do not pass the typing context.
- A new type is a subclass of ``types.Type``. Its *data model* names the IR type that represents it.
- An operator or attribute of such a type needs one rule for typing (``type_callable``,
  ``infer_getattr``) and one for lowering (``lower_builtin``, ``lower_getattr_generic``).

The modules, in reading order:

- `decorators`: how kernels and their subroutines are compiled and cached.
- `simd`: SIMD vectors as values, with their arithmetic.
- `allocation`: arrays that are aligned and padded for SIMD.
- `arena`: many named numbers and arrays in one block of memory, passed as one argument.
- `views`: the lightweight array type through which kernels use an arena.
- `interrupts`: Ctrl-C, cancellation and the global interpreter lock, inside a kernel.
- `pipeline`: a compiler pipeline that optimizes for code size.
- `numba_internals`: the imports from Numba that a new release may break.
"""
