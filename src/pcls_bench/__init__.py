"""The suite that measures pcls: studies, their cached tables, figures and claims."""
