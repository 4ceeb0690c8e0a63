"""The incidents agent: it gathers the alerts of an outermost group into a few things to deal with."""
