"""What has been released stays. Names may be added to these lists, and never removed."""

import inspect

import pytest

import femchemo as fc
from femchemo._cli.app import _app

MEMBERS = {
    "AgeTrait": "ages equations growth_rate name reconstruct reproductive_value stable_ages",
    "Mesh": (
        "add_boundary add_links extruded from_shape from_solid with_symmetry "
        "add_layer box dimension from_lonlat from_meshio from_outline "
        "from_pyvista from_skfem from_streets info integrate mass measure periodic plot read "
        "boundaries cells crs layers notes points regions "
        "refined to_lonlat to_meshio to_pyvista to_skfem write"
    ),
    "Model": "equations from_equations name",
    "Run": (
        "by_district export field fields frame_mesh mesh_at hotspot_series hotspots mesh "
        "model ode_reference plot report sample save scenario series status title"
        " warnings waves path summary times"
    ),
    "Scenario": "changed load mesh model title",
}
ARGUMENTS = {
    "AgeTrait": "birth death eps max_age age_cells m kernel kernel_range kernel_cells scheme",
    "AgeTrait.growth_rate": "traits",
    "AgeTrait.reconstruct": "run traits t log",
    "AgeTrait.reproductive_value": "traits",
    "AgeTrait.stable_ages": "traits",
    "Crime": "D eta omega kappa gamma A0 parameters fields",
    "Epidemic": (
        "D eta lam beta alpha eta_prime rho p_H delta_A delta_Im delta_Ip delta_H"
        " delta_R delta_p_plus delta_p_minus p0 parameters fields"
    ),
    "Field": "diffusion taxis reaction projection dirichlet involution flux",
    "Mesh": "points cells regions boundaries layers crs",
    "Mesh.add_layer": "name source kind options",
    "Mesh.add_boundary": "name where",
    "Mesh.add_links": "source width options",
    "Mesh.box": "corners cells size periodic",
    "Mesh.from_lonlat": "points",
    "Mesh.from_meshio": "mesh",
    "Mesh.from_outline": "source size crs exclude select layer encoding distances gap barriers",
    "Mesh.from_pyvista": "mesh",
    "Mesh.extruded": "height",
    "Mesh.from_shape": "shape size radius height",
    "Mesh.from_solid": "path size",
    "Mesh.with_symmetry": "symmetry",
    "Mesh.from_skfem": "mesh",
    "Mesh.from_streets": "source size crs outline select layer encoding snap join_crossings",
    "Mesh.integrate": "values",
    "Mesh.plot": "out options",
    "Mesh.read": "path periodic crs",
    "Mesh.refined": "times",
    "Mesh.to_lonlat": "points",
    "Mesh.write": "path overwrite",
    "Model": "fields parameters conserve observables hotspots",
    "Model.from_equations": "equations parameters fields conserve observables hotspots",
    "NearRepeat": "theta omega spread background parameters fields",
    "Police": "D eta omega kappa gamma A0 delay parameters fields",
    "Run": "path",
    "Run.by_district": "districts fields t out overwrite",
    "Run.export": "out fields t pixel overwrite",
    "Run.field": "name t",
    "Run.hotspot_series": "field prominence",
    "Run.hotspots": "field t prominence",
    "Run.plot": "field out options",
    "Run.report": "out",
    "Run.sample": "points fields t out overwrite",
    "Run.save": "path",
    "Run.waves": "column ode",
    "SIR": (
        "incidence recovery D_S D_I D_R mu xi delta f_S f_I f_R boundary involution parameters"
        " fields"
    ),
    "Scenario": (
        "model mesh initial end every series_every districts title seed events agents adapt time"
    ),
    "Scenario.changed": "set",
    "Scenario.load": "source set",
    "Taxis": "signal sensitivity strength",
    "fit": "scenario out set workers scheduler executor overwrite",
    "open_run": "path",
    "open_study": "path",
    "refine": "scenario along levels reference exact manufactured remesh vary set out workers "
    "scheduler executor overwrite progress",
    "report": "path out",
    "run_scenario": "scenario out set resume overwrite progress",
    "solve": "model mesh initial end out resume overwrite progress settings",
    "stability": "scenario vary set out overwrite",
    "sweep": "scenario vary out set workers scheduler executor overwrite",
}
FLAGS = {
    "run": "out set resume overwrite picture no-picture",
    "example": "out",
    "mesh": (
        "size out crs exclude select layer distance streets outline snap join-crossings periodic "
        "encoding refine overwrite gap barriers links link-width boundary "
        "shape radius height solid extrude symmetry"
    ),
    "info": "json",
    "plot": (
        "field out style time log no-log limits cmap borders crs hotspots edges levels "
        "through view title width fps backend districts names height orbit label axis-labels size "
        "difference normal opacity height-by"
    ),
    "report": "out",
    "export": "encoding out field time districts points select layer crs x y pixel overwrite",
    "refine": "in levels reference exact out set overwrite manufactured remesh vary workers "
    "scheduler",
    "sweep": "vary out set workers scheduler overwrite",
    "stability": "vary out set overwrite json",
    "fit": "out set workers scheduler overwrite",
}


def public(kind):
    return {name for name in dir(kind) if not name.startswith("_")}


def test_the_public_names_are_exactly_those_listed():
    errors = {"ComputationError", "FemchemoError", "InputError"}
    assert set(fc.__all__) == {name for name in ARGUMENTS if "." not in name} | errors


@pytest.mark.parametrize("name", MEMBERS)
def test_members(name):
    assert public(getattr(fc, name)) == set(MEMBERS[name].split())


@pytest.mark.parametrize("name", ARGUMENTS)
def test_arguments(name):
    target = fc
    for part in name.split("."):
        target = getattr(target, part)
    found = [argument for argument in inspect.signature(target).parameters if argument != "self"]
    assert found == ARGUMENTS[name].split()


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    app = _app()
    arguments = app[command].assemble_argument_collection(default_parameter=app.default_parameter)
    flags = {name[2:] for argument in arguments for name in argument.names if name.startswith("--")}
    assert flags == set(FLAGS[command].split())
