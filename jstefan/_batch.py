"""`batch`: many solves or inversions at once, in chunks of bounded memory.

The members are divided among the devices by `shard_map`. Each device loops over its chunks, and
runs each chunk under `vmap` and a checkpoint. On a single CPU device, threads share the work.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ._compile.closures import closes_over_traced, hoisted, is_sharded
from ._compile.cores import core_count, one_blas_thread
from ._compile.tracing import is_staged, is_traced, snapshot
from ._messages import InputError
from ._problem.arrays import require_count, working_dtype


def batch(
    function: Callable[..., Any], *, chunk: int = 256, devices: Sequence[Any] | None = None
) -> Callable[..., Any]:
    """Map a function over the leading axis of its arguments, in chunks and over devices.

    This is a compiled `jax.vmap` for many solves, inversions or fits. It works through the members
    in chunks, so its memory stays bounded, and it spreads them over devices with `jax.shard_map`.
    On a single CPU device, a call outside `jit`, `vmap` and `grad` uses all cores.

    As under `vmap`, a member that fails neither raises nor warns, so check `ok`. A chunk of
    adaptive solves runs until its slowest member is done, which a scheme from `Solution.tuned` with
    fixed steps avoids. Batches do not nest: inside one, use `jax.vmap`. Several threads may run
    batches at once.

    Args:
        function: Any function of pytrees that JAX can trace, such as one that calls `solve` or
            `invert`. It takes one member, and closes over whatever the members share. As with
            `jax.jit`, it is traced once for each shape, so it does not see later changes to what it
            closes over. Reuse the same function object, or it is compiled anew.
        chunk: The most members that one device works on at a time. This bounds the memory, of
            gradients too. The default is 256. An inversion needs several MB, so give inversions a
            few dozen.
        devices: The devices over which to spread the members. The default, None, is all of
            `jax.devices()`. With `jax.distributed`, every process passes the whole batch and gets
            the whole result.

    Returns:
        A function with the same positional arguments, in which every array has a leading axis of
        members. Every array of its result has that leading axis too. It can be differentiated.

    Raises:
        InputError: If `chunk` or `devices` is invalid. The returned function raises it if the
            leading axes of its arguments differ.

    Examples:
        A month's ice, in m, under 100 surface temperatures from −15 to −5 °C:

        >>> import numpy as np
        >>> import jstefan
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> scheme = jstefan.Spectral(modes=6, stages=3, steps=4, tolerance=1e-4)
        >>> def member(temperature):
        ...     wall = jstefan.Temperature(temperature)
        ...     return jstefan.solve(wall, times, material="ice", scheme=scheme)
        >>> ice = jstefan.batch(member)(np.linspace(-15, -5, 100))
        >>> print(ice.front.shape, ice.ok.all())
        (100, 31) True
        >>> print(f"{ice.front[0, -1]:.2f} {ice.front[-1, -1]:.2f}")
        0.73 0.42
    """
    require_count(chunk, "chunk", 1)
    if devices is not None:
        _require_devices(devices)
    try:
        hash(function)
    except TypeError:
        # JAX finds the compiled program by the function's hash, and a callable that holds arrays,
        # such as a neural network, has none. A `partial` is hashed by its identity.
        function = functools.partial(function)

    def batched(*arguments: Any) -> Any:
        shapes = [np.shape(leaf) for leaf in jax.tree.leaves(arguments)]
        if len({shape[:1] for shape in shapes}) != 1 or shapes[0][:1] in ((), (0,)):
            raise InputError(
                "Every argument needs the same leading axis, with at least one member, but their "
                f"shapes are {shapes[:6]}. Pass arrays, not lists, and let the function close over "
                "what the members share."
            )
        mesh = Mesh(np.array(jax.devices() if devices is None else devices), ("batch",))
        # The call returns before the work is done, and the caller may then refill its arrays.
        placed = jax.tree.map(lambda leaf: _place(leaf, mesh), snapshot(arguments))
        cores = min(core_count(), shapes[0][0], chunk)
        on_one_cpu = mesh.size == 1 and mesh.devices[0].platform == "cpu"
        if on_one_cpu and cores > 1 and not is_staged(placed):
            return _on_threads(function, chunk, mesh, placed, cores)
        return _map(function, chunk, mesh, placed)

    return batched


def _on_threads(
    function: Callable[..., Any], chunk: int, mesh: Mesh, arguments: Any, count: int
) -> Any:
    """Split the batch into `count` equal shares, and run each on a thread of its own.

    XLA alone would not use all cores, since it finds little to run in parallel in small problems.
    """
    total = len(jax.tree.leaves(arguments)[0])
    members = np.minimum(np.arange(-(-total // count) * count), total - 1).reshape(count, -1)
    shares = [jax.tree.map(operator.itemgetter(own), arguments) for own in members]
    run, switches = (function, chunk // count, mesh), ("disable_jit", "debug_nans", "debug_infs")
    debugging = any(getattr(jax.config, f"jax_{name}") for name in switches)
    # Stay on this thread while debugging, or if the function closes over a value that a `grad` or
    # `vmap` outside `jit` is tracing.
    if debugging or closes_over_traced(functools.partial(_map, *run), shares[0]):
        return _map(function, chunk, mesh, arguments)
    # Settings of JAX that a `with` block has changed apply only to this thread, so compile here.
    program, wide = _map.lower(*run, shares[0]).compile(), working_dtype() == np.float64

    def work(share: Any) -> Any:
        with jax.enable_x64(wide):
            return jax.block_until_ready(program(share))

    # BLAS's own threads would compete for the same cores, and cancel the gain.
    with one_blas_thread, ThreadPoolExecutor(count) as pool:
        return _joined(list(pool.map(work, shares)), total)


@functools.partial(jax.jit, static_argnums=1)
def _joined(parts: list[Any], count: int) -> Any:
    """Concatenate the results of the threads, and drop the padding after `count` members."""
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves)[:count], *parts)


def _require_devices(devices: Any) -> None:
    given = list(devices) if isinstance(devices, Sequence | np.ndarray) else []
    known = all(isinstance(device, jax.Device) for device in given)
    if not given or not known or len(set(given)) < len(given):
        raise InputError(
            f"`devices` is {devices!r}. Give a list of distinct devices, such as "
            "jax.devices()[:2], or leave it out to use them all."
        )


def _place(leaf: Any, mesh: Mesh) -> Any:
    """`leaf` in a form that a program on `mesh` accepts, wherever it was before."""
    if is_traced(leaf):
        return leaf
    if not isinstance(leaf, jax.Array):
        return np.asarray(leaf)
    if not leaf.committed or getattr(leaf.sharding, "mesh", None) == mesh:
        return leaf
    spec = PartitionSpec() if len(leaf) % mesh.size else PartitionSpec("batch")
    return jax.device_put(leaf, NamedSharding(mesh, spec))


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _map(function: Callable[..., Any], chunk: int, mesh: Mesh, arguments: Any) -> Any:
    """Map `function` over the members, in chunks of at most `chunk` on each device of `mesh`."""
    leaves, structure = jax.tree.flatten(arguments)
    count = len(leaves[0])
    share = -(-count // mesh.size)
    rounds = -(-share // chunk)
    width = -(-share // rounds)
    # Pad with repeats of the last member. Invented input, such as zeros, could be slow to fail.
    members = np.minimum(np.arange(mesh.size * rounds * width), count - 1).reshape(-1, width)

    # Trace the function outside `shard_map`. A `Solution` keeps its callables, and if those were
    # traced inside `shard_map` they would work only there.
    together = jax.vmap(lambda *member: function(*jax.tree.unflatten(structure, member)))
    shapes = [jax.ShapeDtypeStruct((width, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]
    run_chunk, shared, returned = hoisted(together, shapes)
    # XLA aborts on one `shard_map` inside another.
    if is_sharded(run_chunk, shared, shapes):
        raise InputError("`function` is already spread over devices. Inside a batch, use jax.vmap.")

    def run(shared: list[Any], chunks: list[Any]) -> list[Any]:
        each = jax.checkpoint(lambda inputs: run_chunk(shared, inputs), prevent_cse=False)
        return lax.map(each, chunks)

    whole, spread = PartitionSpec(), PartitionSpec("batch")
    sharded = jax.shard_map(
        run, mesh=mesh, in_specs=(whole, spread), out_specs=spread, check_vma=False
    )
    chunks = sharded(shared, [leaf[members] for leaf in leaves])
    results = [lax.collapse(leaf, 0, 2)[:count] for leaf in chunks]
    if mesh.is_multi_process:
        results = lax.with_sharding_constraint(results, NamedSharding(mesh, whole))
    return returned.unflatten(results)
