import math

import numpy as np
import pytest
from helpers import on_ranks, program
from matplotlib import colors
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageSequence

import fraclap_mpi as fl


def solved(domain, points=15, rhs=1, alpha=1.5, **terms):
    return fl.solve(fl.FractionalLaplacian(domain, alpha=alpha, points=points), rhs, **terms)


def drawn(result, **style):
    """The axes, without the cost of a file."""
    plot = Figure().add_subplot()
    result.plot(ax=plot, **style)
    return plot


def grid_values(plot):
    return plot.images[0].get_array().T[1:-1, 1:-1]


def on_unit_ball(squares, dim, alpha):
    """The solution for f = 1."""
    constant = math.gamma(dim / 2) / (2**alpha * math.gamma(1 + alpha / 2) * math.gamma((dim + alpha) / 2))
    return constant * np.maximum(1 - squares, 0) ** (alpha / 2)


@pytest.fixture(scope="module")
def disk():
    return solved(fl.Ball(), 31)


@pytest.fixture(scope="module")
def decay():
    laplacian = fl.FractionalLaplacian(fl.Ball(), points=15)
    diagnostics = {"probes": [(0, 0), (0.3, 0.1)], "record": ["u", "u^2"]}
    return fl.evolve(laplacian, "1 - r^2", t_end=2, dt=0.05, save_every=20, **diagnostics)


def test_pictures_show_the_values():
    ell = solved(fl.LShape([(0, 2), (0, 1)]), rhs="x")
    plot = ell.plot("a.svg").axes[0]
    np.testing.assert_array_equal(grid_values(plot)[ell.inside], ell.local[ell.inside])
    assert plot.images[0].origin == "lower"
    np.testing.assert_allclose(plot.images[0].get_extent(), [-1 / 16, 2 + 1 / 16, -1 / 16, 1 + 1 / 16])

    solid = solved(fl.Box(dim=3), 9, "x + 2*y + 3*z")
    slices = [grid_values(plot) for plot in solid.plot("a.pdf").axes[:3]]
    np.testing.assert_array_equal(slices, [solid.local[:, :, 4], solid.local[:, 4], solid.local[4]])


def holed_mask():
    mask = np.ones((15, 11))
    mask[4:8, 4:7] = mask[11:, 7:] = 0
    return fl.Mask(mask)


SHAPES = {
    "disk": fl.Ball(),
    "tiny disk": fl.Ball(0, 1e-9),
    "huge ring": fl.Ball(0, 1e12) - fl.Ball(0, 4e11),
    "holed polygon": fl.Polygon([(0, 0), (3, 0.4), (2.2, 2.5), (0, 2)]) - fl.Ball((1.2, 1.2), 0.5),
    "mask": holed_mask(),
}


@pytest.mark.parametrize("name", SHAPES)
def test_colour_fills_the_domain_and_no_more(name):
    domain = SHAPES[name]
    plot = drawn(solved(domain))
    canvas = FigureCanvasAgg(plot.figure)
    canvas.draw()
    white = (np.asarray(canvas.buffer_rgba())[::-1, :, :3] > 230).all(axis=-1)
    (left, bottom), (right, top) = plot.bbox.get_points().astype(int)
    pixels = np.mgrid[left + 3 : right - 3, bottom + 3 : top - 3].reshape(2, -1).T
    shifts = [(0.5 + a, 0.5 + b) for a in (-2.5, 0, 2.5) for b in (-2.5, 0, 2.5)]
    inside = np.array([domain.contains(plot.transData.inverted().transform(pixels + shift).T) for shift in shifts])
    white = white[pixels[:, 1], pixels[:, 0]]
    assert inside.all(axis=0).sum() > 30_000 and not white[inside.all(axis=0)].any()
    assert white[~inside.any(axis=0)].all()


@pytest.mark.parametrize("sides", [(8, 1), (1e-9, 6e-9)])
def test_the_colour_bar_is_as_tall_as_the_domain(sides):
    result = solved(fl.Box([(0, side) for side in sides]), 63)
    for plot in (result.plot("a.png").axes[0], drawn(result)):
        plot.figure.draw_without_rendering()
        bar = plot.images[0].colorbar.ax.get_window_extent()
        assert bar.height == pytest.approx(plot.bbox.height, rel=0.02)
        assert plot.bbox.x1 < bar.x0 < bar.x1 < plot.bbox.x1 + 0.4 * plot.figure.dpi


@pytest.mark.parametrize("radius", [1, 1e-9, 1e12])
def test_a_curve_reaches_the_boundary(radius):
    result = solved(fl.Ball(0, radius, dim=1), 31, alpha=0.5)
    plot = drawn(result)
    x, u = plot.lines[0].get_xydata().T
    np.testing.assert_allclose([x[0], x[-1], u[0], u[-1]], [-radius, radius, 0, 0], rtol=1e-14)
    np.testing.assert_allclose(u, radius**0.5 * on_unit_ball((x / radius) ** 2, 1, 0.5), atol=0.01 * u.max())
    np.testing.assert_allclose(np.interp(result.axes[0], x, u), result.local, rtol=1e-9)
    np.testing.assert_allclose(plot.get_ylim(), [-0.05 * u.max(), 1.05 * u.max()])


def test_a_curve_shows_the_exterior_data_but_does_not_follow_its_pole():
    pair = fl.Ball(-2, 1, dim=1) | fl.Ball(2, 1, dim=1)
    plot = drawn(solved(pair, 63, 0, exterior="1 / (x^2 + 1e-4)"), cut=(-3, 3))
    x, u = plot.lines[0].get_xydata().T
    np.testing.assert_allclose(u[abs(x) < 1], 1 / (x[abs(x) < 1] ** 2 + 1e-4))
    assert u[abs(x) > 1].max() < plot.get_ylim()[1] < 0.1 * u.max()
    assert len(plot.patches) == 1


def test_cuts_follow_the_exact_solution(disk):
    x, u = drawn(disk, cut="y = 3/10").lines[0].get_xydata().T
    assert (x[0], x[-1]) == (-1, 1) and len(x) > 1000
    np.testing.assert_allclose(u, on_unit_ball(x**2 + 0.09, 2, 1.5), atol=2e-3)
    along, u = drawn(disk, cut=[(0, 0), (0.9, 1.2)]).lines[0].get_xydata().T
    assert along[-1] == pytest.approx(1.5)
    np.testing.assert_allclose(u, on_unit_ball(along**2, 2, 1.5), atol=2e-3)


def test_limits_colours_and_logarithms(disk):
    (image,) = drawn(disk, cmap="magma", limits=(0.1, None)).images
    assert image.cmap.name == "magma" and image.get_clim() == (0.1, disk.maximum) and image.colorbar.extend == "min"
    (image,) = drawn(disk, log=True).images
    assert isinstance(image.norm, colors.LogNorm) and image.get_clim() == (disk.minimum, disk.maximum)
    plot = drawn(disk, cut="x=0", log=True, limits=(1e-3, 2))
    assert plot.get_yscale() == "log" and plot.get_ylim() == (1e-3, 2)
    low, high = drawn(disk, limits=(5, None)).images[0].get_clim()
    assert 5 == low < high


@pytest.mark.parametrize(
    ("rhs", "limits", "norm"),
    [("x", None, "SymLogNorm"), (-1, None, "SymLogNorm"), (0, None, "Normalize"), (-1, (None, 1), "LogNorm")],
)
def test_a_log_scale_takes_any_sign(rhs, limits, norm):
    (image,) = drawn(solved(fl.Ball(), 7, rhs), log=True, limits=limits).images
    assert type(image.norm).__name__ == norm
    assert (image.to_rgba(image.get_array())[..., 3] == 1).all()


def test_a_signed_log_scale_has_its_ticks_in_any_units():
    def ticks(size):
        plot = drawn(solved(fl.Ball(dim=1), rhs=f"{size} * x"), log=True)
        low, high = plot.get_ylim()
        return [tick / size for tick in plot.get_yticks() if low < tick < high]

    assert len(ticks(1)) >= 7
    np.testing.assert_allclose([ticks(1e-24), ticks(1e12)], [ticks(1)] * 2)


def test_several_cuts_share_the_users_axes(disk):
    plot = drawn(disk, cut="y=0")
    assert disk.plot(ax=plot, cut="y=0.9") is plot.figure
    assert [text.get_text() for text in plot.get_legend().texts] == ["y = 0", "y = 0.9"]
    assert plot.get_ylim()[1] > disk.maximum and not plot.get_title() and len(plot.figure.axes) == 1


def test_a_mode_is_not_shown_on_its_nodal_plane():
    pytest.importorskip("slepc4py")
    spectrum = fl.eigen(fl.FractionalLaplacian(fl.Box([(0, 1), (0, 1), (0, 2)]), points=23), count=2)
    plots = Figure().subplots(1, 2)
    spectrum.plot(ax=plots)
    assert [plot.get_ylabel() for plot in plots] == ["y", "z"]
    np.testing.assert_array_equal(grid_values(plots[1]), spectrum.modes[1].local[:, 5])


def test_series(decay):
    probes, mass, energy = decay.plot("a.png", series=True, log=True).axes
    np.testing.assert_array_equal([line.get_ydata() for line in probes.lines], decay.series["probes"])
    np.testing.assert_array_equal(energy.lines[0].get_data(), [decay.series["times"], decay.series["integrals"]["u^2"]])
    assert (mass.get_ylabel(), mass.get_yscale()) == ("∫ u", "log")
    assert len(drawn(decay, series=True).lines) == 4


def test_an_animation_fades_only_within_the_users_limits(decay):
    def has_yellow(frame):
        red, green, blue = np.asarray(frame.convert("RGB"))[:, : frame.width * 2 // 3].T
        return bool(((red > 220) & (green > 200) & (blue < 80)).any())

    assert decay.maximum < 0.05
    for limits, expected in ((None, [True, True, True]), ((0, 1), [True, False, False])):
        decay.plot("a.gif", limits=limits)
        with Image.open("a.gif") as movie:
            assert [has_yellow(frame) for frame in ImageSequence.Iterator(movie)] == expected


def cuts_of_a_ball():
    result = solved(fl.Ball(dim=3), 15, "1 + x + 2*y + 3*z", exterior="1 / (1 + r^2)")
    plots = Figure().subplots(1, 5)
    mine = plots if result.partition.comm.rank == 0 else [None] * 5
    result.plot(ax=mine[0], cut="y=0.31")
    result.plot(ax=mine[1], cut="x=0.1, z=-0.2")
    result.plot(ax=mine[2:])
    for wrong in ({"ax": "left"}, {"series": True}, {"cut": "z=2"}):
        with pytest.raises(fl.InputError):
            result.plot("a.png", **wrong)
    x, z = np.ix_(result.axes[0], result.axes[2])
    plane, inside = result(x, 0.31, z), x**2 + 0.31**2 + z**2 < 1
    if result.partition.comm.rank == 0:
        np.testing.assert_allclose(grid_values(plots[0])[inside], plane[inside], rtol=1e-12)
        return [plots[1].lines[0].get_ydata(), *(np.asarray(grid_values(plots[i])) for i in (0, 2, 3, 4))]


@pytest.mark.slow
def test_any_rank_count_draws_the_same():
    for ours, theirs in zip(on_ranks(3, cuts_of_a_ball), cuts_of_a_ball(), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-7)


REFUSED = {
    "--cmap virdis": "did you mean viridis",
    "--limits 1": "a lowest and a highest",
    "--limits 2,1": "in that order",
    "--limits nan,1": "a lowest and a highest",
    "--limits 0,1 --log": "must be positive",
    "--cut z=0.3": "a cut in 2D must be like y=0.3",
    "--cut y=x": "a cut in 2D must be",
    "--cut x=0,y=0": "a cut in 2D must be",
    "--cut 0,0,1": "a cut in 2D must be",
    "--cut y=)": "cannot be read",
    "--cut 0,0,0,0": "two different ends",
    "--cut y=1.5": "does not pass through the domain",
    "--cut 0.8,0.8,1,1": "does not pass through the domain",
}


@pytest.mark.parametrize("options", REFUSED)
def test_a_bad_style_is_refused_before_the_solve(cli, options):
    outcome = cli(f"solve --domain disk --points 7 --plot a.png {options}")
    assert outcome.status == 2 and outcome.report is None
    assert REFUSED[options] in outcome.err and len(outcome.err.splitlines()) == 1


@pytest.mark.slow
def test_the_command_line_draws_every_kind(cli):
    run = "evolve --domain disk --points 15 --initial 1-r^2 --dt 0.125 --t-end 0.25 --save-every 1 --probe 0,0"
    pictures = "--set c=0.3 --cut y=c --log --limits 1e-3,inf --plot a.gif --plot-series s.png --output u.h5"
    assert program(f"{run} {pictures}", ranks=2).status == 0
    assert cli("plot u.h5 --cut y=c --log --limits 1e-3,inf --plot b.gif --plot-series t.png").status == 0
    for first, second in (("a.gif", "b.gif"), ("s.png", "t.png")):
        with Image.open(first) as ours, Image.open(second) as theirs:
            assert ours.n_frames == (3 if first == "a.gif" else 1)
            np.testing.assert_array_equal(ours.convert("RGB"), theirs.convert("RGB"))
