// For GetDP: Poisson's equation in the region 1 of a mesh, held at 1 on the region 2. It prints the energy.
Group { Body = Region[1]; Wall = Region[2]; }
Constraint { { Name Held; Case { { Region Wall; Value 1; } } } }
Jacobian { { Name Map; Case { { Region All; Jacobian Vol; } } } }
Integration { { Name Rule; Case { { Type Gauss; Case { { GeoElement Tetrahedron; NumberOfPoints 4; } } } } } }
FunctionSpace {
  { Name Nodal; Type Form0;
    BasisFunction { { Name hat; NameOfCoef value; Function BF_Node; Support Body; Entity NodesOf[All]; } }
    Constraint { { NameOfCoef value; EntityType NodesOf; NameOfConstraint Held; } }
  }
}
Formulation {
  { Name Poisson; Type FemEquation;
    Quantity { { Name u; Type Local; NameOfSpace Nodal; } }
    Equation {
      Integral { [ Dof{d u}, {d u} ]; In Body; Jacobian Map; Integration Rule; }
      Integral { [ -Y[], {u} ]; In Body; Jacobian Map; Integration Rule; }
    }
  }
}
Resolution {
  { Name Once; System { { Name A; NameOfFormulation Poisson; } } Operation { Generate[A]; Solve[A]; } }
}
PostProcessing {
  { Name Fields; NameOfFormulation Poisson;
    Quantity { { Name energy; Value { Integral { [ SquNorm[{d u}] ]; In Body; Jacobian Map; Integration Rule; } } } }
  }
}
PostOperation {
  { Name Energy; NameOfPostProcessing Fields;
    Operation { Print[ energy[Body], OnGlobal, Format Table, File "energy.txt" ]; }
  }
}
