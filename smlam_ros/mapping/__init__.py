"""For each keyframe: store it, revise the links, and project the absolute map."""
