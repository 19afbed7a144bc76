"""Work that must not share its fate with the user's program: `detached` starts it, and a `Pipe` talks to it."""
