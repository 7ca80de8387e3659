"""What real populations do besides drifting and diffusing: walls, growth, and what tells particles apart unseen."""
