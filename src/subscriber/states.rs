//! The document's enumerations. Each has one spelling for JSON and LDAP, and Sh's number as its discriminant.

use utoipa::ToSchema;

use crate::support::words::words;

words! {
    #[derive(Default, ToSchema)]
    pub IdentityKind matched in_any_case {
        #[default]
        Impu = 0 => "impu",
        Psi = 1 => "psi",
        WildcardedPsi = 2 => "wildcarded-psi",
        WildcardedImpu = 3 => "wildcarded-impu",
    }
}

words! {
    #[derive(ToSchema)]
    pub RegistrationState matched in_any_case {
        NotRegistered = 0 => "not-registered",
        Registered = 1 => "registered",
        RegisteredUnregServices = 2 => "registered-unreg-services",
        AuthenticationPending = 3 => "authentication-pending",
    }
}

words! {
    #[derive(ToSchema)]
    pub CsState matched in_any_case {
        CamelBusy = 0 => "camel-busy",
        NotReachable = 1 => "network-determined-not-reachable",
        AssumedIdle = 2 => "assumed-idle",
        NotProvided = 3 => "not-provided",
    }
}

words! {
    #[derive(ToSchema)]
    pub PsState matched in_any_case {
        Detached = 0 => "detached",
        AttachedNotReachable = 1 => "attached-not-reachable",
        AttachedReachable = 2 => "attached-reachable",
        ConnectedNotReachable = 3 => "connected-not-reachable",
        ConnectedReachable = 4 => "connected-reachable",
        NotProvided = 5 => "not-provided",
        NotReachable = 6 => "network-determined-not-reachable",
    }
}

words! {
    #[derive(ToSchema)]
    pub VoiceOverPs matched in_any_case {
        NotSupported = 0 => "not-supported",
        Supported = 1 => "supported",
        Unknown = 2 => "unknown",
    }
}

words! {
    #[derive(ToSchema)]
    pub AccessType matched in_any_case {
        ThreeGpp = 0 => "3gpp",
        NonThreeGpp = 1 => "non-3gpp",
    }
}

impl IdentityKind {
    pub fn is_service(self) -> bool {
        matches!(self, Self::Psi | Self::WildcardedPsi)
    }

    pub fn is_wildcarded(self) -> bool {
        matches!(self, Self::WildcardedPsi | Self::WildcardedImpu)
    }
}
