use serde::Serialize;
use utoipa::ToSchema;

/// NuGet's own codes, of which NU1603 and NU1608 are warnings and the others fail a restore. `Blocked` fails it too:
/// the policy blocks a version that restore downloads before it chooses another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, ToSchema)]
#[schema(as = ProblemCode)]
pub enum Code {
    NU1101,
    NU1102,
    NU1103,
    NU1107,
    NU1108,
    NU1603,
    NU1605,
    NU1608,
    Blocked,
}
