"""The usual English scales of answers in surveys, from "never" to "always" and the like."""

import re
from collections.abc import Iterable

_FEWEST_RANKS = 3  # two answers are a flag
_FREQUENCIES = {
    "never": 0,
    "almost never|hardly ever|very rarely": 1,
    "rarely|seldom": 2,
    "occasionally": 3,
    "sometimes|about half the time": 4,
    "often|frequently": 5,
    "usually|very often|very frequently|most of the time": 6,
    "almost always": 7,
    "always": 8,
}
_DEGREES = {  # each as an adverb of an opinion
    "slightly|mildly|a little": 1,
    "somewhat|fairly|rather|moderately|partly|tend to": 2,
    "": 3,
    "mostly|quite": 4,
    "strongly|very|highly": 5,
    "extremely|completely|totally|very strongly": 6,
}
_OPPOSITES = {
    "agree": "disagree",
    "satisfied": "dissatisfied|unsatisfied",
    "likely": "unlikely",
    "important": "unimportant",
    "happy": "unhappy",
    "good": "poor|bad",
}
_MIDDLE = r"neutral|undecided|fair|average|neither( \w+ n?or \w+)?"
_NO_ANSWER = re.compile(
    r"n/?a|not applicable|(i )?(don.?t|do not) know|not sure|unsure|no (answer|opinion)|refused|"
    r"prefer not to (say|answer)|"
)


def _opinions(positive: str, negative: str) -> dict[str, int]:
    scale = {_MIDDLE: 0, f"not at all {positive}": -7, f"not {positive}": -3}
    scale[f"not (very|so) {positive}"] = -1
    for degree, size in _DEGREES.items():
        for word, sign in (positive, 1), (negative, -1):
            scale[f"({degree}) ?({word})|({word}) ({degree})"] = sign * size
    return scale | ({"excellent": 7} if positive == "good" else {})


_SCALES = [_FREQUENCIES, *(_opinions(*words) for words in _OPPOSITES.items())]
_PATTERNS = [re.compile("|".join(scale)) for scale in _SCALES]


def ranked_answers(texts: Iterable[str]) -> dict[str, int]:
    """Rank texts from 0, in rising order, if all are on one scale or decline to answer."""
    words = {text: " ".join(str(text).lower().replace("_", " ").split()) for text in texts}
    words = {text: word for text, word in words.items() if not _NO_ANSWER.fullmatch(word)}
    for scale, pattern in zip(_SCALES, _PATTERNS, strict=True):
        if not all(map(pattern.fullmatch, words.values())):
            continue
        scores = {
            text: next(score for answer, score in scale.items() if re.fullmatch(answer, word))
            for text, word in words.items()
        }
        if len(used := sorted(set(scores.values()))) >= _FEWEST_RANKS:
            return {
                text: used.index(scores[text]) for text in sorted(scores, key=scores.__getitem__)
            }
    return {}
