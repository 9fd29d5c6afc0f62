import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jstefan._problem.catalogue import CATALOGUE
from jstefan._problem.material import Material

OWN = "conductivity = 0.2\ndensity = 800\nspecific_heat = 2000\nlatent_heat = 2e5\n"


def latent_per_volume(material):
    return material.density * material.latent_heat


@pytest.mark.parametrize(
    ("name", "diffusivity", "freezing"),
    [
        ("ice", 1.1e-6, True),
        ("water", 1.33e-7, False),
        ("Sea_Ice", 1.04e-6, True),
        ("octadecane", 8.6e-8, False),
        ("GALLIUM", 1.38e-5, False),
        ("aluminum", 3.2e-5, False),
    ],
)
def test_named_materials(name, diffusivity, freezing):
    material = Material.named(name)
    assert material.diffusivity == pytest.approx(diffusivity, rel=0.02)
    assert material.freezing is freezing
    assert material.name in CATALOGUE


def test_ice_has_the_values_of_iapws_at_the_normal_melting_point():
    ice = Material.named("ice")
    # R10-06's check values, and the enthalpy of the liquid from IAPWS-95.
    expected = 916.721463, 2096.71391, 71.643 + 333_354.874
    assert (ice.density, ice.specific_heat, ice.latent_heat) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "field", "coefficients"),
    [
        ("steel", "conductivity", [12.41, 3.279e-3]),  # Kim (1975)
        ("solid-steel", "conductivity", [6.308, 2.716e-2, -7.301e-6]),  # MOOSE, after Mills
        ("solid-steel", "density", [8089.4, -0.4297, -4.454e-5]),
        ("solid-steel", "specific_heat", [428.46, 0.1816]),
        ("aluminium", "conductivity", [33.9, 7.892e-2, -2.099e-5]),
    ],
)
def test_published_fits_are_evaluated_at_the_melting_point_in_kelvins(name, field, coefficients):
    material = Material.named(name)
    expected = np.polynomial.Polynomial(coefficients)(material.melting_temperature + 273.15)
    assert getattr(material, field) == pytest.approx(expected, rel=1e-3)


def test_brine_lowers_the_latent_heat_of_sea_ice():
    ratio = latent_per_volume(Material.named("sea-ice")) / latent_per_volume(Material.named("ice"))
    assert 0.9 < ratio < 0.91


@pytest.mark.parametrize("name", ["thawing-soil", "freezing-soil"])
def test_latent_heat_of_soil_is_that_of_its_ice(name):
    def latent(content):
        return latent_per_volume(Material.named(name, ice_content=content))

    ice = latent_per_volume(Material.named("ice"))
    assert latent(0.4) == pytest.approx(0.4 * ice)
    assert jax.jit(jax.grad(latent))(0.4) == pytest.approx(ice, rel=1e-5)


def test_soil_of_pure_ice_is_ice():
    soil = Material.named("freezing-soil", ice_content=1)
    np.testing.assert_allclose(jax.tree.leaves(soil), jax.tree.leaves(Material.named("ice")))


def test_fields_may_be_batched_or_traced():
    assert Material([1, 2], 1, 4, 1).diffusivity.tolist() == [0.25, 0.5]
    batch = jax.vmap(lambda k: Material(k, 1, 4, 1, freezing=True))(jnp.array([1.0, 2.0]))
    assert batch.freezing and batch.diffusivity.tolist() == [0.25, 0.5]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Material(0, 1, 1, 1), "conductivity is 0.*W/m/K"),
        (lambda: Material(1, [1, np.nan], 1, 1), "density is nan"),
        (lambda: Material(1, 1, "2", 1), "specific_heat is '2'"),
        (lambda: Material(1, 1, 1, np.inf), "latent_heat is inf"),
        (lambda: Material(1, 1, 1, 1, -300), "melting_temperature"),
        (lambda: Material(1, 1, 1, 1, freezing="no"), "True or False"),
        (lambda: Material.named("wax"), "octadecane"),
        (lambda: Material.named("thawing-soil"), "`ice_content`"),
        (lambda: Material.named("thawing-soil", ice_content=40), "0.4 for 40"),
        (lambda: Material.named("ice", ice_content=0.4), "no ice content"),
    ],
)
def test_bad_values(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_toml(tmp_path, encoding):
    path = tmp_path / "wax.toml"
    path.write_text(OWN + "melting_temperature = 42  # °C\n", encoding=encoding)
    assert Material.from_toml(path) == Material(0.2, 800, 2000, 2e5, 42, name="wax")


def test_toml_from_a_base(tmp_path):
    path = tmp_path / "peat.toml"
    path.write_text('base = "freezing-soil"\nice_content = 0.5\nconductivity = 1.1\n')
    peat = Material.from_toml(path)
    assert (peat.conductivity, peat.freezing) == (1.1, True)
    assert peat.density == Material.named("freezing-soil", ice_content=0.5).density


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OWN + "colour = 1", "unknown key 'colour'"),
        ("density = 1", "missing conductivity"),
        (OWN + 'freezing = "yes"', "true or false"),
        (OWN + "melting_temperature = true", "a number"),
        (OWN + "ice_content = 0.3", "needs base"),
        ("density = 1,5", "not TOML"),
        (None, "Check the path"),
    ],
)
def test_bad_toml(tmp_path, text, message):
    path = tmp_path / "bad.toml"
    if text:
        path.write_text(text)
    with pytest.raises(ValueError, match=message):
        Material.from_toml(path)
