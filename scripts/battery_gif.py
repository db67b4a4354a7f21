"""Draw the README's moving picture: `battery-gradient` on the episode of its first example."""

from pathlib import Path

import gymnasium as gym
from PIL import Image

import iscc_agents

OUT = Path(__file__).parents[1] / "docs/img/battery-episode.gif"
EVERY = 2  # steps from one picture to the next, to keep the file small


def main() -> None:
    env = gym.make("iscc_gym:ISCC-Battery-v0", render_mode="rgb_array")
    policy = iscc_agents.load_policy("battery-gradient", env=env)
    observation, _ = env.reset(seed=0)
    pictures = []
    for step in range(1, env.unwrapped.config.horizon + 1):
        observation, *_ = env.step(policy(observation))
        if step % EVERY == 0:
            pictures.append(Image.fromarray(env.render()))

    # With one palette and no dithering, a GIF stores only what changes between pictures.
    palette = pictures[-1].quantize(48, Image.Quantize.FASTOCTREE)
    first, *rest = (p.quantize(palette=palette, dither=Image.Dither.NONE) for p in pictures)
    first.save(OUT, save_all=True, append_images=rest, duration=250 * EVERY, loop=0)
    print(f"saved {OUT}, {OUT.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
