//! Thread and task scheduling policies for Marcel.
