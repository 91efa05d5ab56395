import { testCases } from '../support/cases';

testCases('load');
