"""The functions through which Python runs the kernels that find and blend patches."""

import numpy as np

from xkrige.kernels import patch_arguments
from xkrige.kernels.arguments import kernel_array
from xkrige.kernels.patch_arguments import (
    NO_NODE,
    NODE_DISCOUNT,
    NODE_MAX_REACH,
    NODE_POSITION,
    NODE_REACH,
    Cover,
    CoverRules,
    Exclusions,
    SampleTree,
)
from xkrige.kernels.patch_cover import blend_pairs, cover_cells
from xkrige.kernels.patch_tree import choose_members, link_nodes


def build_sample_tree(
    boxes: np.ndarray, discounts: np.ndarray, reaches: np.ndarray, rows: np.ndarray
) -> SampleTree:
    """From samples in the order of a curve, each with its finest box, of shape (axes, samples)."""
    dimensions, count = boxes.shape
    nodes = np.empty((count, NODE_POSITION + 3 * dimensions))
    nodes[:, NODE_DISCOUNT] = discounts
    nodes[:, NODE_REACH] = reaches
    nodes[:, NODE_MAX_REACH] = reaches
    # A sample stands at the middle of its box, so it is never on the edge of a patch's inside.
    nodes[:, NODE_POSITION:] = np.tile(boxes.T + 0.5, 3)
    tree = SampleTree(
        dimensions=dimensions,
        root=NO_NODE,
        depth=0,
        nodes=nodes.ravel(),
        children=np.empty(2 * count, np.int32),
        rows=kernel_array(rows, np.int32),
    )
    if count == 0:
        return tree
    root, depth = link_nodes(tree, np.empty(count, np.int64), np.zeros(count, np.int64))
    return tree._replace(root=root, depth=depth)


def cover_with_patches(
    tree: SampleTree,
    exclusions: Exclusions,
    rules: CoverRules,
    positions: np.ndarray,
    owners: np.ndarray,
    max_pairs: int,
) -> Cover:
    """The patches of the first of some cells: as many as have about `max_pairs` pairs in all."""
    cover = patch_arguments.new_cover(len(positions), max_pairs, tree.dimensions, rules.has_slopes)
    workspace = patch_arguments.new_cover_workspace(tree, max_pairs)
    owners = kernel_array(owners, np.int64)
    positions = kernel_array(positions)
    cell_count = cover_cells(tree, exclusions, rules, positions, owners, cover, workspace)
    pair_count = cover.starts[cell_count]
    return Cover(
        starts=cover.starts[: cell_count + 1],
        vertex_of_pair=cover.vertex_of_pair[:pair_count],
        shares=cover.shares[:pair_count],
        share_slopes=cover.share_slopes[:pair_count],
        vertices=cover.vertices[: workspace.vertex_count[0]],
    )


def best_samples(
    tree: SampleTree, exclusions: Exclusions, vertices: np.ndarray, core: float, count: int
) -> np.ndarray:
    """The rows of each vertex's best samples, in no order, as (vertices, count); −1 for none."""
    members = np.empty((len(vertices), count), np.int32)
    vertices = kernel_array(vertices, np.int64)
    stack = patch_arguments.new_stack(tree)
    choose_members(tree, exclusions, vertices, float(core), members, np.empty(count), stack)
    return members


def blended(starts: np.ndarray, shares: np.ndarray, values: np.ndarray, total: float) -> np.ndarray:
    """From values whose last axis runs over the pairs, to sums whose last runs over the cells."""
    by_column = kernel_array(values).reshape(-1, len(shares))
    sums = np.empty((len(by_column), len(starts) - 1))
    blend_pairs(starts, kernel_array(shares), by_column, float(total), sums)
    return sums.reshape(*values.shape[:-1], -1)
