"""A body with closed-form coefficients, and writers of it in each code's format, from their descriptions."""

import numpy as np

RHO, G = 1000.0, 9.81
OMEGA = np.arange(1, 41) * 0.075
STIFFNESS, MASS = 7e5, 2.5e5


def coefficients(omega=OMEGA, headings=(0,), at=(0, 0)):
    """Added mass, damping and force (exp(+iwt)) in six modes, of an axisymmetric body in deep water.

    They are causal, obey Haskind's relation, and have the long-wave limits of a floating body.
    """
    s, k, beta = 1j * omega, omega**2 / G, np.radians(headings)
    impedance = 1.2e5 * (s**2 + np.sqrt(2) * s) / (s**2 + np.sqrt(2) * s + 1)
    mass, damping = np.zeros((2, len(omega), 6, 6))
    force = np.zeros((len(omega), len(beta), 6), complex)
    for n in range(3):
        mass[:, n, n], damping[:, n, n] = 1.3e5 + impedance.imag / omega, impedance.real
    for n in range(3, 6):
        mass[:, n, n] = 1e6
    size = np.sqrt(2 * RHO * G**3 * damping[:, 2, 2] / omega**3)
    force[..., 2] = (size * np.exp(1j * np.arctan(omega * damping[:, 2, 2] / size)))[:, None]
    force[..., 0] = 1j * np.sqrt(2) * np.outer(size, np.cos(beta))
    force[..., 1] = 1j * np.sqrt(2) * np.outer(size, np.sin(beta))
    return mass, damping, force * wave_at(k, beta, at)[..., None]


def wave_at(k, beta, at):
    return np.exp(-1j * np.outer(k, at[0] * np.cos(beta) + at[1] * np.sin(beta)))


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def rows(table):
    return "".join(" ".join(f"{value:.8g}" for value in row) + "\n" for row in table)


def wamit_numeric(column, length=1.0, headings=(0,), conjugate=False, stem="hull"):
    """The .1 and .3 files of the three translations."""
    mass, damping, force = coefficients(headings=headings)
    force = (force.conj() if conjugate else force) / (RHO * G * length**2)
    unit = RHO * length**3
    return {
        f"{stem}.1": rows(
            (key, n + 1, n + 1, mass[f, n, n] / unit, damping[f, n, n] / unit / OMEGA[f])
            for f, key in enumerate(column)
            for n in range(3)
        ),
        f"{stem}.3": rows(
            (key, beta, n + 1, abs(x), np.angle(x, deg=True), x.real, x.imag)
            for f, key in enumerate(column)
            for h, beta in enumerate(headings)
            for n, x in enumerate(force[f, h, :3])
        ),
    }


def aqwa(centres, metres=1.0, kilograms=1.0, is_old=False):
    """An .AH1 file of bodies that do not interact, in units of `metres` and `kilograms`."""
    headings, count = (-180, 0, 90), len(centres)
    mass, damping, force = coefficients(headings=headings)
    arm = np.repeat([1, metres], 3)
    unit = kilograms * np.outer(arm, arm)

    def record(indices, matrix):
        return "  ".join(map(str, indices)) + "   " + rows(matrix)

    def each(values):
        return "".join(record([n + 1], values(n)) for n in range(count))

    def by_frequency(values):
        return "".join(
            record([n + 1, n + 1, f + 1], m / unit) for n in range(count) for f, m in enumerate(values)
        )

    waves = rows([[3, len(OMEGA), *headings], *OMEGA.reshape(-1, 5)])
    general = [5000 / metres, RHO * metres**3 / kilograms, G / metres, 0]
    text = "* DATE:01/01/20\n" + (
        f"{count} {waves}" if is_old else "".join(f"{n + 1} {waves}" for n in range(count))
    )
    text += "GENERAL\n" + (rows([general]) if is_old else each(lambda n: [[*general, 0]]))
    text += "COG\n" + each(lambda n: [np.array(centres[n]) / metres])
    if not is_old:
        text += "COB\n" + each(lambda n: [(np.array(centres[n]) + [0, 0, 1]) / metres])
        text += "DISPLACEMENT\n" + each(lambda n: [[250 / metres**3]])
    text += "MASS\n" + each(lambda n: np.diag([MASS] * 3 + [MASS * 9] * 3) / unit)
    text += "HYDSTIFFNESS\n" + each(lambda n: np.diag([0, 0, STIFFNESS, 5e6, 5e6, 0]) / unit)
    text += "ADDEDMASS\n" + by_frequency(mass) + "DAMPING\n" + by_frequency(damping) + "FORCERAO\n"
    for n, h, f in np.ndindex(count, len(headings), len(OMEGA)):
        lag = -np.angle(force[f, h], deg=True)
        text += record([n + 1, h + 1, f + 1], [np.abs(force[f, h]) / kilograms / arm, lag])
    return text


def nemoh(axis=(0, 0, 0), moments=None, measured=(0, 0), headings=(0,), bodies=("hull",)):
    """A Nemoh folder of surge, heave and pitch about `axis`, with the moments about `moments`."""

    def modes(point):
        return f"3\n1 1. 0. 0. 0. 0. 0.\n1 0. 0. 1. 0. 0. 0.\n2 0. 1. 0. {rows([point])}"

    def about(point):
        return np.array([[1, 0, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0], [-point[2], 0, point[0], 0, 1, 0]])

    moments = axis if moments is None else moments
    mass, damping, force = coefficients(headings=headings, at=-np.array(measured))
    mass, damping = (
        np.kron(np.eye(len(bodies)), about(moments) @ m @ about(axis).T) for m in (mass, damping)
    )
    force = np.tile(force @ about(moments).T, len(bodies)).conj()

    def zone(title, first, second):
        return f'Zone t="{title}"\n' + rows(
            np.c_[OMEGA, np.stack([first, second], -1).reshape(len(OMEGA), -1)]
        )

    def printed(beta):
        return "*******" if beta <= -100 else f"{beta:7.3f}"

    head = 'VARIABLES="w (rad/s)"\n'
    return {
        "Nemoh.cal": f"---\n1000.\n9.81\n0.\n{rows([measured])}---\n{len(bodies)}\n"
        + "".join(f"---\nmesh\\{name}.dat\n8 5\n{modes(axis)}{modes(moments)}0\n" for name in bodies)
        + f"---\n{len(OMEGA)} 0.075 3.\n{len(headings)} {headings[0]} {headings[-1]}\n",
        "Results/RadiationCoefficients.tec": head
        + "".join(zone("Motion", mass[..., n], damping[..., n]) for n in range(3 * len(bodies))),
        "Results/ExcitationForce.tec": head
        + "".join(
            zone(f"beta = {printed(beta)} deg", np.abs(force[:, h]), np.angle(force[:, h]))
            for h, beta in enumerate(headings)
        ),
    }


def nemoh_hydrostatics(buoyancy, gravity, volume):
    lines = [f" {axis}F = {b:7.3f} - {axis}G = {g:7.3f}\n" for axis, b, g in zip("XYZ", buoyancy, gravity)]
    return "".join(lines) + f" Displacement =  {volume:.7E}\n"


def box_mesh(x, half_length, half_beam, draught):
    """Nemoh's mesh of the half y > 0 of a box. Its sides are upright, so the bottom is enough."""
    corners = [(-1, 0), (-1, 1), (1, 1), (1, 0)]
    nodes = [(n + 1, x + a * half_length, b * half_beam, -draught) for n, (a, b) in enumerate(corners)]
    return "2 1\n" + rows([*nodes, (0, 0, 0, 0), (1, 2, 3, 4), (0, 0, 0, 0)])
